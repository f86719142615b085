import { createRequire } from 'node:module';
import { jest } from '@jest/globals';

// Fastify's middleware plugin requires an ES module, which Node can do and Jest before Node 24.9
// cannot. So the real module is imported here and handed to it.
const middie = createRequire(import.meta.url).resolve('@fastify/middie');
const path = createRequire(middie).resolve('path-to-regexp');
const pathToRegexp = await import(path);
jest.doMock(path, () => pathToRegexp);

export const { FastifyAdapter } = await import('@nestjs/platform-fastify');

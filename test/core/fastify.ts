import { createRequire } from 'node:module';
import { jest } from '@jest/globals';

// These parts of Fastify require an ES module, which Node can do and Jest before Node 24.9 cannot.
// So the real module is imported here and handed to them.
for (const [user, name] of [
  ['@fastify/middie', 'path-to-regexp'],
  ['light-my-request', 'cookie'],
]) {
  const path = createRequire(createRequire(import.meta.url).resolve(user)).resolve(name);
  const real = await import(path);
  jest.doMock(path, () => real);
}

export const { FastifyAdapter } = await import('@nestjs/platform-fastify');

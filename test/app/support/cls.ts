import { createRequire } from 'node:module';
import { jest } from '@jest/globals';

// These packages are CommonJS, and Jest cannot `require` Nest's ES modules for them as Node does.
const NEST = {
  '@nestjs/common': await import('@nestjs/common'),
  '@nestjs/core': await import('@nestjs/core'),
  '@nestjs/core/injector/injector': await import('@nestjs/core/injector/injector.js'),
  '@nestjs/core/errors/exceptions/unknown-dependencies.exception':
    await import('@nestjs/core/errors/exceptions/unknown-dependencies.exception.js'),
};
for (const [name, module] of Object.entries(NEST)) jest.doMock?.(name, () => module);

const require = createRequire(import.meta.url);

export const { ClsModule } = require('nestjs-cls') as typeof import('nestjs-cls');

export const { ClsPluginTransactional, getTransactionToken, TransactionHost } =
  require('@nestjs-cls/transactional') as typeof import('@nestjs-cls/transactional');

export const { TransactionalAdapterTypeOrm } =
  require('@nestjs-cls/transactional-adapter-typeorm') as typeof import('@nestjs-cls/transactional-adapter-typeorm');

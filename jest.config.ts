import type { Config } from 'jest';

const config: Config = {
  roots: ['<rootDir>/libs', '<rootDir>/apps', '<rootDir>/test'],
  testRegex: '\\.spec\\.ts$',
  testTimeout: 120_000,
  testEnvironment: '<rootDir>/scripts/jest/environment.js',
  resolver: '<rootDir>/scripts/jest/resolver.cjs',
  // Jest never frees a suite's ES modules, so one process would outgrow its heap.
  workerIdleMemoryLimit: '1GB',
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true }] },
  moduleNameMapper: {
    '^nestjs-access-rules$': '<rootDir>/libs/access-rules/src/index.ts',
    '^nestjs-access-rules/(orama|casl)$': '<rootDir>/libs/access-rules/src/$1/index.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
};

export default config;

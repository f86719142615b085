import type { Config } from 'jest';

/** TYPEORM=0.3 runs the same suites against the older release line. */
const typeorm: Record<string, string> =
  process.env.TYPEORM === '0.3' ? { '^typeorm(/.*)?$': 'typeorm-0.3$1' } : {};

const config: Config = {
  roots: ['<rootDir>/libs', '<rootDir>/apps', '<rootDir>/test'],
  testRegex: '\\.spec\\.ts$',
  testTimeout: 60_000,
  // Jest never frees a suite's ES modules, so one process would outgrow its heap.
  workerIdleMemoryLimit: '1GB',
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true }] },
  moduleNameMapper: {
    '^nestjs-access-rules$': '<rootDir>/libs/access-rules/src/index.ts',
    '^nestjs-access-rules/(orama|casl)$': '<rootDir>/libs/access-rules/src/$1/index.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
    ...typeorm,
  },
};

export default config;

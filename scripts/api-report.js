// Compares the built declarations with the committed report. With --update, rewrites the report.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { ROOT, temporaryFolder } from './support/tools.js';

const ENTRIES = {
  index: 'dist/esm/index.d.ts',
  orama: 'dist/esm/orama/index.d.ts',
  casl: 'dist/esm/casl/index.d.ts',
};
const reportFolder = join(ROOT, 'libs/access-rules/api');
const silent = { default: { logLevel: 'none' } };

mkdirSync(reportFolder, { recursive: true });
for (const [name, entry] of Object.entries(ENTRIES)) {
  const compilerOptions = { module: 'nodenext', target: 'ES2022', strict: true, types: ['node'] };
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(ROOT, 'package.json'),
    configObject: {
      projectFolder: ROOT,
      mainEntryPointFilePath: join(ROOT, entry),
      compiler: { overrideTsconfig: { compilerOptions, files: [entry] }, skipLibCheck: true },
      newlineKind: 'lf',
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder,
        reportTempFolder: temporaryFolder(),
        // A type that an export mentions is part of the interface, exported or not.
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
  const localBuild = process.argv.includes('--update');
  const result = Extractor.invoke(config, {
    localBuild,
    printApiReportDiff: !localBuild,
    messageCallback(message) {
      // These name the compiler's version and a temporary file.
      message.handled = /^console-(preamble|compiler-version|api-report-not)/.test(
        message.messageId,
      );
    },
  });
  if (result.succeeded) continue;
  process.exitCode = 1;
  if (result.apiReportChanged) {
    console.error(`The interface of ${entry} changed. If that is meant, run: npm run api:update`);
  }
}

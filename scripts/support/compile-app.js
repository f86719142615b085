import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, tsc } from './tools.js';

/**
 * Compiles an app and the library's source into build/<name>, and returns the app's entry file.
 * Types are left to `npm run typecheck`, so that starting is quick.
 */
export function compileApp(name) {
  const folder = join(ROOT, 'build', name);
  const cache = ['--incremental', '--tsBuildInfoFile', join(folder, 'cache.tsbuildinfo')];
  tsc('-p', `apps/${name}/tsconfig.app.json`, '--outDir', folder, '--noCheck', ...cache);
  const source = join('apps', name, 'src');
  const isAsset = (path) => !path.endsWith('.ts');
  cpSync(join(ROOT, source), join(folder, source), { recursive: true, filter: isAsset });

  // Node resolves a package's own name through its exports, so the app imports it as users do.
  const manifest = {
    name: 'nestjs-access-rules',
    type: 'module',
    exports: {
      '.': './libs/access-rules/src/index.js',
      './orama': './libs/access-rules/src/orama/index.js',
    },
  };
  writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest));
  return join(folder, source, 'main.js');
}

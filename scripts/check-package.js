import { pack, run, temporaryFolder } from './support/tools.js';

const tarball = pack(temporaryFolder());
run('npx', ['--no', '--', 'publint', 'run', tarball, '--strict']);
run('npx', ['--no', '--', 'attw', tarball, '--no-definitely-typed']);

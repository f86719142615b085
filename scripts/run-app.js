// Usage: node scripts/run-app.js <folder under apps> [the app's arguments]
import { pathToFileURL } from 'node:url';
import { compileApp } from './support/compile-app.js';

const [name] = process.argv.splice(2, 1);
await import(pathToFileURL(compileApp(name)).href);

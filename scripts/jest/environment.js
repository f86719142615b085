import { setFlagsFromString } from 'node:v8';
import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

// Each suite compiles sql.js anew, and optimizing it takes longer than the suite gains.
setFlagsFromString('--no-wasm-dynamic-tiering');
setFlagsFromString('--no-wasm-tier-up');

const BUILT_INS = `Array, Boolean, Buffer, Error, Function, JSON, Map, Math, Number, Object, Promise,
  Proxy, Reflect, RegExp, Set, String, Symbol, WeakMap, WeakSet`;

/** Jest's globals lie behind a proxy, which every use pays for. Constants are found before it. */
export default class Environment extends TestEnvironment {
  constructor(...args) {
    super(...args);
    runInContext(`const { ${BUILT_INS} } = globalThis;`, this.context);
  }
}

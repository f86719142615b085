// Swaps packages at run time, so that every kind of run shares one cache of compiled files.
// PACKAGES_FROM names a folder whose dependencies replace ours. TYPEORM=0.3 selects that line.
const { join } = require('node:path');

const { PACKAGES_FROM, TYPEORM } = process.env;
const replaced = PACKAGES_FROM ? require(join(PACKAGES_FROM, 'package.json')).dependencies : {};
const found = new Map();

function resolve(request, options) {
  const [name] = request.split('/');
  if (Object.hasOwn(replaced, name)) {
    return options.defaultResolver(request, { ...options, basedir: PACKAGES_FROM });
  }
  const isOlder = name === 'typeorm' && TYPEORM === '0.3';
  return options.defaultResolver(isOlder ? request.replace(name, 'typeorm-0.3') : request, options);
}

module.exports = (request, options) => {
  if (!options.basedir.includes('node_modules')) return resolve(request, options);
  const key = [request, options.basedir, options.conditions].join('\0');
  if (!found.has(key)) found.set(key, resolve(request, options));
  return found.get(key);
};

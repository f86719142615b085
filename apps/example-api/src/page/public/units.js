import { call } from './api.js';
import { byId, element, loader } from './dom.js';

export const showUnits = loader(
  byId('units'),
  (username) => call(username, 'GET /units'),
  (units, username) => byId('tree').replaceChildren(below(null, units, username)),
);

function below(parentId, units, me) {
  const member = ({ username }) =>
    username === me
      ? element('span', { class: 'tag me' }, `${username} (you)`)
      : element('span', { class: 'tag' }, username);
  const item = ({ id, name, members }) =>
    element(
      'li',
      {},
      name,
      element('div', { class: 'members' }, ...members.map(member)),
      units.some((unit) => unit.parentId === id) && below(id, units, me),
    );
  return element('ul', {}, ...units.filter((unit) => unit.parentId === parentId).map(item));
}

// Everything here comes from the routes under /admin.
import { call } from './api.js';
import { byId, drawPager, element, lastAtMost, loader } from './dom.js';

export const showGrid = loader(byId('grid'), load, (answer, admin) => {
  const heading = (text) => element('th', { scope: 'col' }, text);
  byId('grid').dataset.page = answer.page;
  byId('grid-admin').textContent = admin;
  byId('grid-head').replaceChildren(...['Contact', ...answer.usernames].map(heading));
  byId('grid-rows').replaceChildren(...answer.items.map((contact) => row(contact, answer, admin)));
  drawPager(byId('grid-pager'), answer, (page) => showGrid(admin, page));
});

async function load(admin, page = Number(byId('grid').dataset.page ?? 1)) {
  const permission = byId('permission').value;
  const route = `GET /admin/explain/grid?permission=${permission}`;
  return {
    ...(await lastAtMost(page, (page) => call(admin, `${route}&page=${page}`))),
    permission,
  };
}

function row(contact, { usernames, permission }, admin) {
  const cell = (username) => {
    const isGranted = contact.grantedTo.includes(username);
    const answer = isGranted ? 'yes' : 'no';
    const attributes = {
      class: isGranted && 'granted',
      'aria-label': `${username}, ${contact.name}: ${answer}`,
      onclick: () => showWhy({ admin, username, permission, contact }),
    };
    return element('td', {}, element('button', attributes, answer));
  };
  return element('tr', {}, element('th', { scope: 'row' }, contact.name), ...usernames.map(cell));
}

const showWhy = loader(
  byId('why'),
  ({ admin, username, permission, contact }) => {
    const query = new URLSearchParams({ username, permission });
    return Promise.all([
      call(admin, `GET /admin/explain/contacts/${contact.id}?${query}`),
      call(admin, `GET /admin/explain/contacts?${query}`),
    ]);
  },
  ([object, { sql, parameters }], { username, permission, contact }) => {
    byId('why-title').textContent = `May ${username} ${permission} ${contact.name}?`;
    byId('verdict').textContent = verdictOf(object);
    byId('verdict').className = object.isGranted ? 'granted' : '';
    byId('why-rules').textContent = object.text;
    byId('why-sql').textContent =
      `${sql.replace(/ (?=FROM|WHERE|LEFT JOIN|INNER JOIN)/g, '\n')}\n\nParameters: ${JSON.stringify(parameters)}`;
    if (!byId('why').open) byId('why').showModal();
  },
);

/** A boundary or a field's condition grants nothing: it can only take away. */
function verdictOf({ isGranted, failedRules, rules }) {
  if (!isGranted) return `No. Denied by ${failedRules.join(' and ')}.`;
  const grants = ({ method, holds }) => holds && method.endsWith('Expression');
  const names = rules.filter(({ changes }) => changes.some(grants)).map(({ name }) => name);
  return names.length > 0 ? `Yes. Granted by ${names.join(' and ')}.` : 'Yes. No rule denies it.';
}

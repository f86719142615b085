import { call } from './api.js';
import { byId, drawPager, element, lastAtMost, loader, showProblem } from './dom.js';
import { editContact, reassignContact, removeContact } from './editor.js';

const ACTIONS = [
  { permission: 'EDIT', label: 'Edit', open: editContact },
  { permission: 'ASSIGN', label: 'Reassign', open: reassignContact },
  { permission: 'DELETE', label: 'Delete', open: removeContact },
];

export const showContacts = loader(byId('contacts'), load, (answer, username) => {
  byId('contact-rows').replaceChildren(...answer.items.map((contact) => row(contact, username)));
  byId('contacts').dataset.page = answer.page;
  drawPager(byId('contact-pager'), answer, (page) => showContacts(username, page));
});

function load(username, page = Number(byId('contacts').dataset.page ?? 1)) {
  const words = byId('search').value.trim();
  const route = words ? `/contacts/search?q=${encodeURIComponent(words)}&` : '/contacts?';
  return lastAtMost(page, (page) => call(username, `GET ${route}details=true&page=${page}`));
}

function row(contact, username) {
  const { id, name, email, source, owner, account, dealValue, hiddenFields, permissions } = contact;
  const muted = (text) => element('span', { class: 'muted' }, text);
  const cell = (label, content) => element('td', { 'data-label': label }, content);
  const value = hiddenFields.includes('dealValue')
    ? element('span', { class: 'tag withheld' }, 'hidden')
    : (dealValue?.toLocaleString('en') ?? muted('not set'));
  const buttons = ACTIONS.filter(({ permission }) => permissions[permission]).map(
    ({ label, open }) =>
      element(
        'button',
        {
          id: `${label}-${id}`,
          'aria-label': `${label} ${name}`,
          onclick: () => open(username, contact).catch(showProblem),
        },
        label,
      ),
  );

  return element(
    'tr',
    {},
    element('th', { scope: 'row' }, name, element('small', { class: 'muted' }, email)),
    cell('Source', source),
    cell('Owner', owner.username),
    // The API does not tell whether there is an account that this user may not see.
    cell('Account', account?.name ?? muted('none visible')),
    cell('Deal value', value),
    element(
      'td',
      {},
      buttons.length > 0 ? element('div', { class: 'actions' }, ...buttons) : muted('read-only'),
    ),
  );
}

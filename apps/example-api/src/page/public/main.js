import { showContacts } from './contacts.js';
import { byId } from './dom.js';
import { createContact } from './editor.js';
import { showGrid } from './grid.js';
import { showUnits } from './units.js';

const user = () => byId('user').value;
const admin = () => byId('user').selectedOptions[0].parentElement.dataset.admin;

function on(id, event, handle) {
  byId(id).addEventListener(event, ({ detail }) => {
    byId('problem').textContent = '';
    handle(detail);
  });
}

function showAll() {
  // If the request fails, the last user's contacts must not stand under this user's name.
  byId('contact-rows').replaceChildren();
  showUnits(user());
  showContacts(user(), 1);
  showGrid(admin(), 1);
}

on('user', 'change', showAll);
on('search', 'input', () => showContacts(user(), 1));
on('permission', 'change', () => showGrid(admin()));
on('create', 'click', () => createContact(user()));
on('editor', 'saved', async (opener) => {
  showGrid(admin());
  await showContacts(user());
  // Drawing the rows anew removed the button that had the focus.
  if (document.activeElement === document.body) (byId(opener) ?? byId('contacts-title')).focus();
});
showAll();

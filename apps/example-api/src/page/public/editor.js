// The forms check nothing about access. They send the change, and show what the server says.
import { call } from './api.js';
import { byId, element } from './dom.js';

const SOURCES = ['call', 'web', 'event'];
const BLANK = { name: '', email: '', source: 'call', dealValue: null, hiddenFields: [] };

export async function createContact(username) {
  open('New contact', 'Create', fieldsOf(BLANK), (form) =>
    call(username, 'POST /contacts', { source: BLANK.source, ...changesIn(form, BLANK) }),
  );
}

export async function editContact(username, contact) {
  open(`Edit ${contact.name}`, 'Save', fieldsOf(contact), async (form) => {
    const changes = changesIn(form, contact);
    if (Object.keys(changes).length === 0) return;
    await call(username, `PATCH /contacts/${contact.id}`, changes);
  });
}

export async function reassignContact(username, { id, name, owner }) {
  const { items } = await call(username, `GET /contacts/${id}/available-owners?limit=100`);
  const owners = items.map((user) => [user.id, user.username]);
  open(`Reassign ${name}`, 'Reassign', [choice('Owner', 'ownerId', owners, owner.id)], (form) =>
    call(username, `PUT /contacts/${id}/owner`, { ownerId: Number(form.get('ownerId')) }),
  );
}

export async function removeContact(username, { id, name }) {
  const warning = element('p', {}, 'Its notes are deleted with it.');
  open(`Delete ${name}?`, 'Delete', [warning], () => call(username, `DELETE /contacts/${id}`));
}

function fieldsOf({ name, email, source, dealValue, hiddenFields }) {
  const input = (label, attributes) => element('label', {}, label, element('input', attributes));
  const placeholder = hiddenFields.includes('dealValue') && 'Hidden from you; it stays as it is';
  return [
    input('Name', { name: 'name', value: name, required: true, maxlength: 100 }),
    input('Email', { name: 'email', value: email, required: true, type: 'email' }),
    choice(
      'Source',
      'source',
      SOURCES.map((source) => [source, source]),
      source,
    ),
    input('Deal value', {
      name: 'dealValue',
      value: dealValue ?? '',
      type: 'number',
      min: 0,
      placeholder,
    }),
  ];
}

function choice(label, name, options, current) {
  const option = ([value, text]) => element('option', { value, selected: value === current }, text);
  return element('label', {}, label, element('select', { name }, ...options.map(option)));
}

function changesIn(form, contact) {
  const amount = form.get('dealValue');
  const values = { ...Object.fromEntries(form), dealValue: amount === '' ? null : Number(amount) };
  return Object.fromEntries(
    Object.entries(values).filter(([name, value]) => value !== contact[name]),
  );
}

/** The dialog stays open on a refusal, and sends a `saved` event otherwise. */
function open(title, verb, fields, save) {
  const dialog = byId('editor');
  const opener = document.activeElement.id;
  let isSaving = false;
  byId('editor-title').textContent = title;
  byId('confirm').textContent = verb;
  byId('denial').textContent = '';
  byId('editor-fields').replaceChildren(...fields);
  byId('cancel').onclick = () => dialog.close();
  dialog.onsubmit = async (event) => {
    event.preventDefault();
    if (isSaving) return;
    isSaving = true;
    byId('denial').textContent = '';
    try {
      await save(new FormData(event.target));
      dialog.close();
      dialog.dispatchEvent(new CustomEvent('saved', { detail: opener }));
    } catch ({ status, message }) {
      byId('denial').textContent = status === 403 ? `Denied. ${message}` : message;
    }
    isSaving = false;
  };
  dialog.showModal();
}

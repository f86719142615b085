// The example's page in Chromium. CHROMIUM names the browser if it is not `chromium` on the PATH.
// Usage: npm run test:browser. Screenshots go to build/screenshots; demo.png is the README's.
import { deepStrictEqual, equal, match, ok } from 'node:assert/strict';
import { test } from 'node:test';
import { useDemo } from './demo.js';

const demo = useDemo();

test('the start ends on the address of the page, after a few lines', () => {
  const lines = demo.log().trim().split('\n');
  equal(lines.at(-1), `Open the demo CRM at ${demo.url}/`);
  ok(lines.length <= 6, demo.log());
});

test('each user gets their own contacts, values and buttons', async () => {
  const { page } = demo;
  deepStrictEqual(await demo.contacts(), [
    ['Demo Alder', '1,200', 'Edit', 'Delete'],
    ['Demo Birch', 'not set', 'Edit', 'Delete'],
    ['Demo Cedar', 'hidden'],
  ]);
  await demo.screenshot('demo');

  await demo.signIn('demo-lead');
  deepStrictEqual(await demo.contacts(), [
    ['Demo Alder', 'hidden', 'Edit', 'Reassign', 'Delete'],
    ['Demo Birch', 'hidden', 'Edit', 'Reassign', 'Delete'],
    ['Demo Elm', '2,700', 'Edit', 'Reassign', 'Delete'],
  ]);
  match(await page.locator('#tree li li li').first().innerText(), /Sales East\s+demo-lead \(you\)/);

  await demo.signIn('demo-south');
  deepStrictEqual(await demo.names(), ['Demo Ivy']);
  match(await page.locator('#tree').innerText(), /^South office\s+demo-south \(you\)$/);
  deepStrictEqual(await page.locator('#grid-rows th').allTextContents(), ['Demo Ivy']);
});

test('search finds only what the user may see', async () => {
  await demo.page.getByRole('searchbox').fill('birch');
  deepStrictEqual(await demo.names(), ['Demo Birch']);
  await demo.signIn('demo-agent');
  deepStrictEqual(await demo.names(), []);
  equal(await demo.page.getByRole('status').innerText(), '0 contacts');
});

test('a denied edit shows its reason', async () => {
  const { page } = demo;
  await demo.signIn('demo-agent');
  await demo.press('Edit Demo Ginkgo');
  await page.getByRole('combobox', { name: 'Source' }).selectOption('web');
  await demo.press('Save');
  await page
    .getByText('Denied. A call agent works only with contacts that came from a call.')
    .waitFor();
  await demo.screenshot('denied');
  await demo.press('Cancel');

  await demo.signIn('demo-lead');
  await demo.press('Edit Demo Alder');
  await page.getByLabel('Deal value').fill('5');
  await demo.press('Save');
  await page.getByText("Denied. Only a contact's owner, a manager").waitFor();
});

test("a cell of the grid opens its rule and SQL, by the administrator's routes alone", async () => {
  const { page } = demo;
  const paths = [];
  page.on('request', (request) => paths.push(new URL(request.url()).pathname));
  const verdictOn = async (cell) => {
    await demo.press(cell);
    await page.getByRole('dialog').waitFor();
    return page.locator('#verdict').innerText();
  };

  equal(await verdictOn('demo-agent, Demo Birch: no'), 'No. Denied by CallAgentRule.');
  match(await page.locator('#why-sql').innerText(), /SELECT .*crm_contact.*Parameters: .*"call"/s);
  await demo.screenshot('why');
  await demo.press('Close');
  equal(await verdictOn('demo-east, Demo Cedar: yes'), 'Yes. Granted by SharedContactRule.');
  await demo.press('Close');
  await page.getByLabel('Permission').selectOption('EDIT');
  equal(await verdictOn('demo-east, Demo Cedar: no'), 'No. Denied by AclAccessRule.');
  ok(paths.length > 0 && paths.every((path) => path.startsWith('/admin/')), paths.join());
});

test('a name is shown as text wherever it stands', async () => {
  const { page } = demo;
  const name = `<img src=x onerror="document.title='run'"><b>Oak</b>`;
  await demo.signIn('demo-manager');
  await demo.press('New contact');
  await page.getByRole('textbox', { name: 'Name' }).fill(name);
  await page.getByRole('textbox', { name: 'Email' }).fill('oak@example.com');
  await demo.press('Create');

  await demo.press(`demo-west, ${name}: no`);
  await page.getByRole('heading', { name: `May demo-west VIEW ${name}?` }).waitFor();
  await demo.press('Close');
  await demo.press(`Reassign ${name}`);
  await page.getByRole('combobox', { name: 'Owner' }).selectOption('demo-west');
  await demo.press('Reassign');
  await page.getByRole('button', { name: `demo-west, ${name}: yes` }).waitFor();
  equal((await demo.names()).at(-1), name);

  await demo.press(`Delete ${name}`);
  equal(await page.locator('img, b').count(), 0);
  await demo.press('Delete');
  await page.getByText('6 contacts', { exact: true }).waitFor();
});

test('the keyboard alone changes user, edits and opens a cell', async () => {
  const { page } = demo;
  const { keyboard } = page;
  await demo.tabTo('#user');
  await keyboard.press('ArrowUp');
  deepStrictEqual(await demo.names(), ['Demo Alder', 'Demo Birch', 'Demo Elm']);

  await demo.tabTo('[aria-label="Edit Demo Alder"]');
  await keyboard.press('Enter');
  await demo.tabTo('[name=email]');
  await keyboard.type('typed@example.com');
  await keyboard.press('Enter');
  await page.getByText('typed@example.com').waitFor();
  await page.locator('[aria-label="Edit Demo Alder"]:focus').waitFor();

  await demo.settled();
  await demo.tabTo('[aria-label="demo-admin, Demo Alder: yes"]');
  await keyboard.press('Space');
  await page.getByRole('dialog').waitFor();
  await keyboard.press('Escape');
  await page.locator('[aria-label="demo-admin, Demo Alder: yes"]:focus').waitFor();
});

test('a narrow screen needs no scrolling sideways, except within the grid', async () => {
  const { page } = demo;
  const overflow = (selector) =>
    page.locator(selector).evaluate((node) => node.scrollWidth - node.clientWidth);
  await page.setViewportSize({ width: 320, height: 700 });
  equal(await overflow('html'), 0);
  await demo.screenshot('narrow');
  await demo.press('demo-agent, Demo Birch: no');
  await page.getByRole('dialog').waitFor();
  equal(await overflow('#why'), 0);
});

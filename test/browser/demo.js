import { deepStrictEqual, fail } from 'node:assert/strict';
import { join } from 'node:path';
import { after, afterEach, before, beforeEach } from 'node:test';
import { chromium } from 'playwright-core';
import { compileApp } from '../../scripts/support/compile-app.js';
import { findProgram } from '../../scripts/support/servers/server.js';
import { ROOT } from '../../scripts/support/tools.js';
import { startInstance } from '../load/instance.js';

/** One running example, and a new `page` for each test. A script error or a foreign request fails it. */
export function useDemo() {
  let [instance, browser, faults] = [];
  const demo = {
    log: () => instance.log(),
    settled: () => demo.page.locator('[aria-busy=true]').first().waitFor({ state: 'detached' }),
    press: (name) => demo.page.getByRole('button', { name, exact: true }).click(),
    names: async () => (await demo.contacts()).map(([name]) => name),

    async signIn(username) {
      await demo.page.getByLabel('Signed in as').selectOption(username);
      await demo.settled();
    },

    /** For each row its name, its deal value and its buttons. */
    async contacts() {
      await demo.settled();
      return demo.page
        .locator('#contact-rows tr')
        .evaluateAll((rows) =>
          rows.map((row) =>
            [row.cells[0].firstChild, row.cells[4], ...row.querySelectorAll('button')].map(
              (node) => node.textContent,
            ),
          ),
        );
    },

    async tabTo(selector) {
      for (let presses = 0; presses < 40; presses++) {
        await demo.page.keyboard.press('Tab');
        if (await demo.page.locator(`${selector}:focus`).count()) return;
      }
      fail(`The Tab key does not reach ${selector}.`);
    },

    screenshot: (name) =>
      demo.page.screenshot({ path: join(ROOT, `build/screenshots/${name}.png`), fullPage: true }),
  };

  before(async () => {
    const executablePath = process.env.CHROMIUM || findProgram('chromium');
    instance = startInstance(compileApp('example-api'), {});
    demo.url = await instance.url;
    browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  });

  beforeEach(async () => {
    faults = [];
    demo.page = await browser.newPage({ viewport: { width: 1200, height: 800 } });
    demo.page.on('pageerror', (error) => faults.push(error.message));
    demo.page.on('console', (message) => {
      if (message.text().includes('Content Security Policy')) faults.push(message.text());
    });
    demo.page.on('request', (request) => {
      if (!request.url().startsWith(`${demo.url}/`)) faults.push(request.url());
    });
    await demo.page.goto(demo.url);
    await demo.settled();
  });

  afterEach(async () => {
    const problem = await demo.page.locator('#problem').textContent();
    await demo.page.close();
    deepStrictEqual({ faults, problem }, { faults: [], problem: '' });
  });

  after(async () => {
    await browser?.close();
    await instance?.stop();
  });
  return demo;
}

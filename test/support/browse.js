// Runs inside a lab's network: `browse.js CHROMIUM`, with a tunnel's openings as JSON on standard input. Logs in to each
// page as a person would, and prints by name what the page then says.
import { text } from 'node:stream/consumers';
import { chromium } from 'playwright-core';

const QUIET = ['--disable-background-networking', '--disable-component-update', '--disable-sync', '--disable-quic'];

const VISITS = {
  async consul(page, { address, token }) {
    await page.goto(`${address}/ui/dc1/nodes`);
    await page.getByText('Log in', { exact: true }).filter({ visible: true }).first().click();
    await page.locator('input[type=password]').fill(token);
    await page.keyboard.press('Enter');
    await page.getByText('Logout').first().waitFor();
    // Consul 1.8 may go on showing what it had read before the login.
    await page.reload();
    await page.getByText('node2').first().waitFor();
  },

  async vault(page, { address, token }) {
    await page.goto(`${address}/ui/vault/auth?with=token`);
    if ((await page.content()).includes('not available in this binary')) return;
    await page.locator('input[name=token]').fill(token);
    await page.keyboard.press('Enter');
    await page.getByText('cubbyhole').first().waitFor();
  },

  async nomad(page, { address, token }) {
    await page.goto(`${address}/ui/settings/tokens`);
    // Nomad 1.11 begins signed in as the anonymous token.
    const [field, anonymous] = [page.getByLabel('Secret ID or JWT'), page.getByRole('button', { name: 'Sign Out' })];
    await field.or(anonymous).first().waitFor();
    if (await anonymous.isVisible()) await anonymous.click();
    await field.fill(token);
    await page.getByRole('button', { name: 'Sign in with secret' }).click();
    await page.getByText('warrenctl-access').first().waitFor();
    await page.goto(`${address}/ui/clients`);
    await page.getByText('node2').first().waitFor();
  },

  async rabbitmq(page, { address, username, password }) {
    await page.goto(address);
    await page.locator('input[name=username]').fill(username);
    await page.locator('input[name=password]').fill(password);
    await page.keyboard.press('Enter');
    await page.getByText('rabbit@node2').first().waitFor();
  },
};

const openings = JSON.parse(await text(process.stdin));
const browser = await chromium.launch({ executablePath: process.argv[2], args: QUIET });
const seen = {};
for (const opening of openings.filter(({ name }) => name in VISITS)) {
  const page = await browser.newPage();
  page.setDefaultTimeout(20_000);
  const failure = await VISITS[opening.name](page, opening).catch((error) => `FAILED ${error.message}\n`);
  seen[opening.name] = (failure ?? '') + (await page.locator('body').innerText());
  await page.close();
}
await browser.close();
console.log(JSON.stringify(seen));

// Takes orders over HTTPS, keeps a copy of each on its volume, and sends it to billing.
import { randomUUID, timingSafeEqual } from 'node:crypto';
import { readFileSync, watchFile, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { stayConnected } from './rabbitmq.js';

// Nomad keeps these files fresh and restarts nothing, so they are read at each use.
const read = (path) => JSON.parse(readFileSync(path, 'utf8'));
const tls = () => ({ cert: readFileSync('/secrets/tls/certificate.pem'), key: readFileSync('/secrets/tls/key.pem') });
let channel;

function isAllowed({ headers }) {
  const [given, wanted] = [headers.authorization ?? '', `Bearer ${read('/secrets/secrets.json')['web/api'].key}`].map((text) => Buffer.from(text));
  return given.length === wanted.length && timingSafeEqual(given, wanted);
}

async function placeOrder() {
  const checkout = read('/local/toggles.json')['new-checkout'] === 'true' ? 'new' : 'old';
  const order = { number: randomUUID(), checkout };
  const text = JSON.stringify(order);
  writeFileSync(`/uploads/${order.number}.json`, text);
  channel.publish('orders', 'order.placed', Buffer.from(text), { persistent: true });
  await channel.waitForConfirms();
  return text;
}

const server = createServer(tls(), async (request, response) => {
  try {
    if (isAllowed(request)) response.end(`${await placeOrder()}\n`);
    else response.writeHead(401).end();
  } catch (error) {
    console.error(`no order: ${error.message}`);
    response.writeHead(503).end();
  }
}).listen(8443);

// The key and the certificate are written one after the other, and only the second change makes a pair.
for (const name of ['certificate.pem', 'key.pem']) {
  watchFile(`/secrets/tls/${name}`, () => {
    try {
      server.setSecureContext(tls());
    } catch (error) {
      console.error(`the certificate stays: ${error.message}`);
    }
  });
}

await stayConnected((open) => (channel = open));

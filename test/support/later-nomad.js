// A proxy before a real Nomad, whose list of clients then names a release that cannot be run here: later-nomad.js ADDRESS CA
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { request } from 'node:https';
import { text } from 'node:stream/consumers';

const [host, caFile] = process.argv.slice(2);

createServer((asked, answer) => {
  const { method, url: path, headers } = asked;
  const onward = request(
    { host, port: 4646, ca: readFileSync(caFile), method, path, headers: { ...headers, host } },
    async (real) => {
      const body = await text(real);
      answer
        .writeHead(real.statusCode)
        .end(path === '/v1/nodes' ? body.replace(/"Version":"[^"]+"/g, '"Version":"2.0.3"') : body);
    },
  );
  asked.pipe(onward.on('error', () => answer.destroy()));
}).listen(4646, '127.0.0.1', () => console.log('listening'));

// Any text comes back unchanged from the programs that read it. Each is started once, for all texts together.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from '@cdktf/hcl2json';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { labPrograms } from '../../lab/programs.ts';
import { goString, goText, hcl, heredoc, sh } from '../../src/text/escape.ts';
import { sampleTexts } from '../support/any-text.ts';
import { describeLab, useLab } from '../support/lab.ts';
import { needsTools } from '../support/tools.ts';

const TEXTS = sampleTexts(1000);
/** HCL 2 composes every string that it reads, and has no escape that prevents it. */
const COMPOSED = TEXTS.map((text) => text.normalize());

function expectSame(found, wanted) {
  const differing = wanted
    .map((text, index) => ({ text, found: found[index] }))
    .filter((pair) => pair.found !== pair.text);
  expect(JSON.stringify(differing.slice(0, 5))).toBe('[]');
}

test.for(['dash', 'busybox sh'])('%s reads each text as one word', async (shell, context) => {
  const [file, ...args] = shell.split(' ');
  needsTools(context, file);
  // Twice over too, as for a command that SSH hands to a login shell.
  const lines = TEXTS.map((text) => `printf '%s\\0' ${sh(text)}; eval ${sh(`printf '%s\\0' ${sh(text)}`)}`);
  const { stdout } = await execa(file, args, { input: lines.join('\n'), env: { LC_ALL: 'C' } });
  expectSame(
    stdout.split('\0'),
    TEXTS.flatMap((text) => [text, text]),
  );
});

test("HCL 2's parser reads each literal", async () => {
  const { texts } = await parse('texts.hcl', `texts = ${hcl(COMPOSED)}\n`);
  // It prints HCL's JSON form, in which a sign that starts no interpolation is doubled.
  expectSame(
    texts,
    COMPOSED.map((text) => text.replace(/([$%])\{/g, '$1$1{')),
  );
});

describeLab('in a sealed network', () => {
  const lab = useLab({});
  const inLab = (...path) => join(lab().directory, ...path);

  /** What the Go template engine that Nomad also uses prints. The agent reads the templates as HCL 1 literals. */
  async function rendered(templates) {
    const { vault } = await labPrograms();
    const options = { cwd: inLab(), env: { HOME: inLab() } };
    const server = lab().exec(
      vault.path,
      ['server', '-dev', '-dev-root-token-id=root', '-dev-no-store-token'],
      options,
    );
    onTestFinished(async () => void (server.kill(), await server));
    const between = '\n--- next ---\n';
    mkdirSync(inLab('out'), { recursive: true });
    writeFileSync(inLab('token'), 'root');
    writeFileSync(
      inLab('agent.hcl'),
      `exit_after_auth = true
      template_config { exit_on_retry_failure = true }
      vault { address = "http://127.0.0.1:8200" }
      auto_auth { method "token_file" { config { token_file_path = "token" } } }
      template {
        destination = "out/texts"
        contents    = ${hcl(templates.join(between))}
      }`,
    );
    const status = () => lab().exec(vault.path, ['status', '-address=http://127.0.0.1:8200'], options);
    await expect.poll(async () => (await status()).exitCode, { timeout: 60_000 }).toBe(0);
    await lab().exec(vault.path, ['agent', '-config=agent.hcl'], { ...options, reject: true, timeout: 60_000 });
    return readFileSync(inLab('out/texts'), 'utf8').split(between);
  }

  test('a Go template prints each text, as plain text next to actions and as a string', async () => {
    const templates = TEXTS.map((text) => `{{ "<" }}${goText(text)}{{ ${goString(text)} }}`);
    expectSame(
      await rendered(templates),
      TEXTS.map((text) => `<${text}${text}`),
    );
  });

  test("Nomad reads each literal and heredoc, and a job's template then prints each text", async () => {
    const { nomad } = await labPrograms();
    const values = [
      ...COMPOSED.map(hcl),
      ...COMPOSED.map((text) => heredoc(`${text}\n`)),
      ...TEXTS.map((text) => heredoc(`${goText(text)}{{ ${goString(text)} }}\n`)),
    ];
    const templates = values.map((value) => `template {\ndestination = "local/x"\ndata = ${value}\n}\n`);
    writeFileSync(
      inLab('job.hcl'),
      `job "texts" {\ngroup "g" {\ntask "t" {\ndriver = "docker"\n${templates.join('')}}\n}\n}\n`,
    );
    const { stdout } = await lab().exec(nomad.path, ['job', 'run', '-output', inLab('job.hcl')], { reject: true });
    const read = JSON.parse(stdout).Job.TaskGroups[0].Tasks[0].Templates.map(({ EmbeddedTmpl }) => EmbeddedTmpl);
    expectSame(read, [...COMPOSED, ...COMPOSED.map((text) => `${text}\n`)]);
    expectSame(
      await rendered(read.slice(2 * TEXTS.length)),
      TEXTS.map((text) => `${text}${text}\n`),
    );
  });
});

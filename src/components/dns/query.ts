import type { Duplex } from 'node:stream';
import type { Answer, DecodedPacket, RecordType } from 'dns-packet';
import type { Connection } from '../../host/connection.ts';

/** What a server said to one question. */
export interface Reply {
  /** NOERROR, NXDOMAIN and so on; `unanswered` after the time is up; `unreachable` without a connection. */
  status: string;
  /** The addresses, or the names that the records point to. */
  values: string[];
  /** Whether the server offers to look up other names. */
  recurses: boolean;
}

export type Question = [name: string, type: RecordType];

const SECONDS = 4;

function valueOf(answer: Answer): string[] {
  if (answer.type === 'SRV') return [`${answer.data.target}:${answer.data.port}`];
  return answer.type === 'A' || answer.type === 'AAAA' || answer.type === 'PTR' ? [answer.data] : [];
}

/** Each message on a stream, with the two bytes that give its length. */
async function* messages(stream: Duplex): AsyncGenerator<Buffer> {
  let heard = Buffer.alloc(0);
  for await (const chunk of stream) {
    heard = Buffer.concat([heard, chunk as Buffer]);
    while (heard.length >= 2 && heard.length >= 2 + heard.readUInt16BE()) {
      const length = 2 + heard.readUInt16BE();
      yield heard.subarray(0, length);
      heard = heard.subarray(length);
    }
  }
}

/** Asks a server from the host, over one TCP connection, and gives a reply for each question. */
export async function ask<const Q extends Question[]>(
  connection: Connection,
  [address, port]: [string, number],
  ...questions: Q
): Promise<{ [K in keyof Q]: Reply }> {
  const { default: packet } = await import('dns-packet');
  const stream = await connection.dial(address, port);
  const timeIsUp = new Error('unanswered');
  const timer = setTimeout(() => stream.destroy(timeIsUp), SECONDS * 1000);
  const incoming = messages(stream);
  const replies: Reply[] = [];
  try {
    for (const [name, type] of questions) {
      const flags = packet.RECURSION_DESIRED;
      stream.write(packet.streamEncode({ type: 'query', id: replies.length + 1, flags, questions: [{ name, type }] }));
      const { value, done } = await incoming.next();
      if (done) throw new Error('connection closed');
      const reply = packet.streamDecode(value) as DecodedPacket & { rcode: string };
      replies.push({ status: reply.rcode, values: reply.answers?.flatMap(valueOf) ?? [], recurses: reply.flag_ra });
    }
  } catch (error) {
    const status = error === timeIsUp ? 'unanswered' : 'unreachable';
    while (replies.length < questions.length) replies.push({ status, values: [], recurses: false });
  } finally {
    clearTimeout(timer);
    stream.destroy();
  }
  return replies as { [K in keyof Q]: Reply };
}

/** A reply in a word or two, to follow "but was". */
export function describe({ status, values }: Reply): string {
  return values.join(', ') || (status === 'NOERROR' ? 'empty' : status);
}

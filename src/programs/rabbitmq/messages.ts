// What RabbitMQ's errors and log lines mean. Nothing else matches on its words.
import { stripVTControlCharacters } from 'node:util';

const MESSAGES = {
  // In an AMQP client's error.
  'login refused': /ACCESS.REFUSED/,
  // A user without permissions gets past the login, and is turned away only here.
  'virtual host refused': /ConnectionOpenOk/,

  // In the log. What came before a fresh start is about an earlier life of the broker. The second is the guard's.
  'fresh start': /Server startup complete|This broker starts without data/,
  'start failed': /^BOOT FAILED|^Kernel pid terminated|^Runtime terminating during boot/,
  // The heading of a failure, which gives no reason itself.
  banner: /^BOOT FAILED/,
  'own name unresolved': /epmd.error.*nxdomain/,
};

export function rabbitmqSays(meaning: keyof typeof MESSAGES, text: string): boolean {
  return MESSAGES[meaning].test(text);
}

/** A line of the log without its colours, time, level and process. */
export function logText(line: string): string {
  return stripVTControlCharacters(line).replace(/^\S+ \S+ \[\w+\] <[\d.]+> ?/, '');
}

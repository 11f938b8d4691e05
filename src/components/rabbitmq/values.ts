// The kinds of text that RabbitMQ's names and patterns are made of.
import * as z from 'zod';
import { messageOf } from '../../errors.ts';

/** AMQP's short string. */
export const shortText = z
  .string()
  .refine((text) => Buffer.byteLength(text) <= 255, 'is longer than the 255 bytes that AMQP allows');

/** The name of a virtual host, or of anything in one. */
export const amqpName = shortText
  .regex(/^[^\p{Cc}\p{Cs}]+$/u, 'should be one line of text')
  .refine((name) => name !== '.' && name !== '..', 'cannot be written in a URL');

/** RabbitMQ's dialect is PCRE, so only what is wrong in every dialect is refused here. */
function isExpression(text: string): boolean {
  try {
    return Boolean(new RegExp(text));
  } catch (error) {
    return !/^[*+?]/.test(text) && !/: (Unterminated|Unmatched|\\ at end)[^:]*$/.test(messageOf(error));
  }
}

export const expression = z
  .string()
  .refine(isExpression, 'should be a regular expression, such as ".*" for everything');

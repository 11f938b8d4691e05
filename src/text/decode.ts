import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';

/** The text of any file that a user gives: UTF-8, or UTF-16 with its byte-order mark. Other bytes become U+FFFD. */
export function textOf(bytes: Uint8Array): string {
  return legacyHookDecode(bytes);
}

// What the errors of Docker and of registries mean. Nothing else matches on their words.

const MESSAGES = {
  'gave up': /context canceled/,
  // Docker has the same word for every error that a registry gives no reason for, a bare 404 among them.
  'no reason': /(^|: )unknown:?$/,
  denied: /unauthorized|denied|no basic auth|authentication required|HTTP 40[13]|\b40[13] [A-Z]/i,
  absent: /manifest unknown|name unknown|not found|HTTP 404|no matching manifest/i,
  'untrusted CA': /x509|certificate/,
  // The last status of a pull that has worked.
  pulled: /^Status: /,
  // In a registry's own answer.
  'registry lacks it': /"(MANIFEST|NAME)_UNKNOWN"/,
};

export function dockerSays(meaning: keyof typeof MESSAGES, text = ''): boolean {
  return MESSAGES[meaning].test(text);
}

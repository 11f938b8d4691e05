import fc from 'fast-check';

const AWKWARD = [
  ...'\'"`\\$%{}~-#*?!&|;<>()[]= \t\r\n\u0001\u007F\u0081\u0085\u00A0\u2028\uFEFFé😀',
  ...'${ %{ $${ %%{ {{ }} {{- -}} $( \\u0041 \r\n EOT \nEOT\n /* //'.split(' '),
  // HCL 2 would join these into one character each.
  'e\u0301',
  '\u1112\u1161',
];

/** The same texts on every run, thick with what means something to sh, HCL and Go. No text of a user's holds a NUL. */
export function sampleTexts(count: number) {
  const unit = fc.oneof(
    { weight: 6, arbitrary: fc.constantFrom(...AWKWARD) },
    { weight: 2, arbitrary: fc.string({ unit: 'grapheme-ascii', maxLength: 3 }) },
    { weight: 1, arbitrary: fc.string({ unit: 'binary', maxLength: 2 }).filter((text) => !text.includes('\0')) },
  );
  return ['', ...AWKWARD, ...fc.sample(fc.string({ unit, maxLength: 12 }), { seed: 6, numRuns: count })];
}

// Installs the project's packages where they are missing or behind. Plain JavaScript, as nothing can run TypeScript yet.
import { execSync } from 'node:child_process';
import { statSync } from 'node:fs';

const changed = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (changed('node_modules/.package-lock.json') < changed('package-lock.json'))
  execSync('npm ci --include=dev', { stdio: 'inherit' });

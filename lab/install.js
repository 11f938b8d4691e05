// Installs the project's packages in a fresh clone. Plain JavaScript, because nothing can run TypeScript yet.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';

if (!existsSync('node_modules/.package-lock.json')) execSync('npm ci --include=dev', { stdio: 'inherit' });

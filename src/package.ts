import { dirname } from 'node:path';

/** The folder that holds package.json and templates/. This file is one level below it, in src/ and in dist/ alike. */
export const packageRoot: string = dirname(import.meta.dirname);

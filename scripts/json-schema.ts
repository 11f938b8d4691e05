import * as z from 'zod';
import { PLATFORM_NAMES } from '../src/host/platforms.ts';
import { configSchema, hostSchema, MOST_HOSTS, SET_ASIDE } from '../src/project/schema.ts';

/** The configuration file as a JSON Schema, for editors. */
export function jsonSchema(): z.core.JSONSchema.BaseSchema {
  const schema = z.toJSONSchema(configSchema, {
    io: 'input',
    target: 'draft-7',
    override({ zodSchema, jsonSchema }) {
      delete jsonSchema.localPath;
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
      if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
      if (zodSchema === hostSchema.shape.platform) jsonSchema.examples = [...PLATFORM_NAMES];
      if (zodSchema === configSchema.shape.hosts) jsonSchema.maxProperties = MOST_HOSTS;
      // An empty section or list is written as nothing at all.
      if ((jsonSchema.type === 'object' && !jsonSchema.required) || jsonSchema.type === 'array') {
        Object.assign(jsonSchema, { type: [jsonSchema.type, 'null'] });
      }
    },
  });
  return { title: 'warrenctl configuration', ...schema, patternProperties: { [SET_ASIDE.source]: {} } };
}

import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import Ajv from 'ajv';
import { root } from './mdtool.js';

const folder = path.join(root, 'schemas');
const ajv = new Ajv({ allowUnionTypes: true });
for (const name of readdirSync(folder).filter((file) => file.endsWith('.schema.json')))
  ajv.addSchema(JSON.parse(readFileSync(path.join(folder, name), 'utf8')), name);

/** What `schemas/NAME.schema.json` finds wrong with a document. */
export const schemaErrors = (name, document) => (ajv.validate(`${name}.schema.json`, document) ? [] : ajv.errors);

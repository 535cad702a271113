import { printableJson } from '../terminal.js';

/** JSON with no `<` in it, so that no `</script>` or `<!--` of a capture reaches the HTML parser. */
export const scriptJson = (value: unknown) => printableJson(value).replaceAll('<', '\\u003c');

export const packedBytes = (value: unknown) => Buffer.byteLength(scriptJson(value)) + 1;

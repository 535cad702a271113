import { printable } from '../../base/printable.js';
import type { ExplainedOption, OptionFacts, OptionList, OptionsExplanation } from '../../debug-options/explanation.js';
import type { Recipe } from '../../debug-options/recipes.js';
import { ALIASES_API } from '../../debug-options/table.js';

const indented = (lines: string[]) => lines.map((line) => `  ${line}`);
const headed = (title: string, lines: string[]) => (lines.length > 0 ? [title, ...indented(lines)] : []);
const bullets = (sentences: string[]) => sentences.map((sentence) => `- ${sentence}`);

function paragraphs(blocks: string[][]): string {
  const filled = blocks.filter((lines) => lines.length > 0);
  return `${filled.map((lines) => lines.map(printable).join('\n')).join('\n\n')}\n`;
}

function listed(option: OptionFacts, api: number | null): string[] {
  const { name, alias, takes, min, max, since, available, effect } = option;
  const operand = { nothing: '', number: '=N', path: '=PATH', all: '[=all]' }[takes];
  const facts = [
    alias && `alias ${alias}`,
    option.default !== null && `default ${option.default}`,
    min !== null && (max === null ? `${min} or more` : `${min} to ${max}`),
    since === null ? "only in mdtool's shim" : `from API ${since}`,
    since !== null && api !== null && !available && `too new for API ${api}`,
  ].filter(Boolean);
  return headed(`${name}${option.default === null ? operand : `[${operand}]`}  (${facts.join('; ')})`, [effect]);
}

export function optionListText({ options, api }: OptionList): string {
  return paragraphs([
    options.flatMap((option) => listed(option, api)),
    [`Aliases need API ${ALIASES_API}. \`mdtool options guard backtrace\` gives the commands that turn options on.`],
  ]);
}

const explained = ({ written, effective, effect }: ExplainedOption) => headed(`${written}: ${effective}`, [effect]);

function recipeLines({ title, on, off, notes }: Recipe): string[] {
  return headed(title, [...headed('On:', on), ...headed('Off:', off), ...bullets(notes)]);
}

export function optionsText({ api, options, warnings, recipes, nextSteps }: OptionsExplanation): string {
  const device = api === null ? 'the newest Android; --api N checks another' : `API ${api}`;
  return paragraphs([
    headed(`Options (for ${device})`, options.flatMap(explained)),
    headed('Warnings', bullets(warnings)),
    ...recipes.map(recipeLines),
    headed('Getting results from a device', bullets(nextSteps)),
  ]);
}

/** `sh, make and 3 more` */
export function shortList(names: string[], shown: number, countText: (count: number) => string = String): string {
  const more = names.length - shown;
  return names.slice(0, shown).join(', ') + (more > 0 ? ` and ${countText(more)} more` : '');
}

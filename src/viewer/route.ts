// The view lives in the URL's fragment, so that a link shows a colleague the same thing: #capture=2&view=memory&by=library

export const routeValue = (key: string) => new URLSearchParams(location.hash.slice(1)).get(key);

/** One of the keys of `choices`: the first, unless the fragment names another. */
export function routeChoice<Value extends string>(key: string, choices: Record<Value, string>): Value {
  const values = Object.keys(choices) as Value[];
  return values.find((value) => value === routeValue(key)) ?? values[0]!;
}

/** The present fragment with some keys changed. Null removes a key. */
function routeWith(changes: Record<string, string | number | null>, from = location.hash.slice(1)): string {
  const route = new URLSearchParams(from);
  for (const [key, value] of Object.entries(changes)) {
    if (value === null) route.delete(key);
    else route.set(key, String(value));
  }
  return `#${route.toString()}`;
}

/** A link that starts afresh. Following it draws the page anew. */
export const linkTo = (route: Record<string, string | number | null>) => routeWith(route, '');

/** Records what a view has already drawn, so that it keeps its focus. `isStep` lets the Back button undo it. */
export function recordRoute(changes: Record<string, string | number | null>, isStep = false): void {
  if (isStep) history.pushState(null, '', routeWith(changes));
  else history.replaceState(null, '', routeWith(changes));
}

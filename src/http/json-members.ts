/** An object's members in order, each value as compact JSON source. */
type Members = [name: string, source: string][];

/**
 * Splits valid JSON, an object or an array of objects, into members. The values stay source, because parsing
 * and writing them again would round large integers.
 */
export function membersOf(json: string): Members[] {
  const level = json.trimStart().startsWith('[') ? 2 : 1;
  const objects: Members[] = [];
  let [depth, name, source] = [0, '', ''];
  for (const token of tokensOf(json)) {
    if (token === '}' || token === ']') depth--;
    if (depth === level - 1 && token === '{') objects.push([]);
    else if (depth === level && token === ':') [name, source] = [JSON.parse(source), ''];
    else if ((depth === level && token === ',') || (depth === level - 1 && token === '}' && source !== '')) {
      objects.at(-1)?.push([name, source]);
      source = '';
    } else if (depth >= level) source += token;
    if (token === '{' || token === '[') depth++;
  }
  return objects;
}

function* tokensOf(json: string): Generator<string> {
  const token = /[{}[\],:"]|[^{}[\],:"\s]+/g;
  for (let match = token.exec(json); match; match = token.exec(json)) {
    if (match[0] === '"') {
      let end = token.lastIndex;
      while (json[end] !== '"') end += json[end] === '\\' ? 2 : 1;
      token.lastIndex = end + 1;
    }
    yield json.slice(match.index, token.lastIndex);
  }
}

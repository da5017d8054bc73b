import { byId, setText } from './dom.js';
import type { Overview } from './overview.js';

const COPIED_MS = 1500;
const guide = byId<HTMLDetailsElement>('guide');
let isFirst = true;

export function showGuide({ connections, setup }: Overview): void {
  // Only at the start: a newcomer's first subscriber must not fold the next step away.
  if (isFirst && connections === 0) {
    guide.open = true;
    for (const id of ['tail-channel', 'publish-channel']) byId<HTMLInputElement>(id).value = 'news';
  }
  isFirst = false;

  const stream = address('sse?channels=news');
  const token = setup.needsToken ? ' -H "Authorization: Bearer $TOKEN"' : '';
  const secret = setup.needsSecret ? ' -H "Authorization: Bearer $FANWIRE_HTTP_SECRET"' : '';
  const pageStream = setup.needsToken ? `'${stream}&access_token=' + token` : `'${stream}'`;
  const lines = {
    'line-subscribe': `curl -N${token} '${stream}'`,
    'line-page': `new EventSource(${pageStream}).onmessage = (e) => console.log(e.data);`,
    'line-broker': setup.brokerLine ?? '',
    'line-publish': `curl${secret} -d hello '${address('publish/news')}'`,
  };
  for (const [id, line] of Object.entries(lines)) {
    setText(byId(id), line);
    (byId(id).parentElement as HTMLElement).hidden = line === '';
  }
}

function address(path: string): string {
  return new URL(path, location.origin + location.pathname).href.replaceAll("'", '%27');
}

for (const button of Array.from(guide.querySelectorAll('button'))) {
  button.addEventListener('click', async () => {
    const line = button.previousElementSibling as HTMLElement;
    try {
      await navigator.clipboard.writeText(line.textContent ?? '');
    } catch {
      // Plain HTTP has no clipboard object, except on loopback.
      getSelection()?.selectAllChildren(line);
      if (!document.execCommand('copy')) return;
    }
    button.textContent = 'Copied';
    setTimeout(() => setText(button, 'Copy'), COPIED_MS);
  });
}

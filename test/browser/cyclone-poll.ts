/**
 * cyclone-sse's long-polling fallback as deployed pages still run it, rebuilt from its behaviour: all data is
 * parsed as JSON whatever its event, and an error ends it for good.
 */
export function pollLikeCyclone($, url, page, lastId = undefined) {
  $.ajax({
    url,
    cache: false,
    timeout: 50_000,
    dataType: 'text',
    headers: { 'X-Requested-With': 'XMLHttpRequest', ...(lastId && { 'Last-Event-Id': lastId }) },
  }).done((body) => {
    let [id, wait] = [lastId, 500];
    for (const frame of body.split('\n\n').filter(Boolean)) {
      const data = [...frame.matchAll(/^data:(.+)$/gm)].map((line) => line[1].trim());
      id = /^id:(.+)$/m.exec(frame)?.[1].trim() ?? id;
      wait = Number(/^retry:(.+)$/m.exec(frame)?.[1] ?? 500);
      if (data.length > 0) page.push(JSON.parse(data.join('\n')));
    }
    setTimeout(() => pollLikeCyclone($, url, page, id), wait);
  });
}

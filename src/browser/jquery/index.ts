import { listenForElement } from './element.js';
import { eventSourcePlugin } from './eventsource.js';
import type { ElementOptions, EventSourcePlugin, PageHandle, PageOptions } from './options.js';
import { listenForPage } from './page.js';

declare global {
  interface JQueryStatic {
    sse(options?: PageOptions): PageHandle;
    eventsource: EventSourcePlugin;
  }
  interface JQuery<TElement = HTMLElement> {
    sse(options?: ElementOptions): this;
  }
}

/** Adds `$.sse`, `$.fn.sse` and `$.eventsource` to a jQuery. */
export function installPlugins($: JQueryStatic): void {
  $.eventsource = eventSourcePlugin($);
  $.sse = (options) => listenForPage($, options);
  $.fn.sse = function (options) {
    return this.each((_, element) => listenForElement($, element, options));
  };
}

// The classic script, for a page whose jQuery is a global.
import { installPlugins } from './index.js';

if (typeof jQuery === 'undefined') throw new Error('jquery.sse.js needs jQuery: put its script tag first');
installPlugins(jQuery);

// Makes a checkout ready to run. Until the build, it uses only Node's own modules, since nothing may be installed yet.
import { installPackages } from './setup/packages.js';
import { provideSqlite } from './setup/sqlite.js';

installPackages();
provideSqlite();
await import('./build.js');

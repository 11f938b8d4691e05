// The build of axios that node-vault loads. A plain import would give a second copy.
declare module 'axios/dist/node/axios.cjs' {
  export { default } from 'axios';
}

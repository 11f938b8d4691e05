# Run `npm install` first.
FROM node:24-alpine
WORKDIR /shop
COPY package.json *.js ./
COPY node_modules node_modules
USER 1000

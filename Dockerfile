FROM node:24.19.0-bookworm-slim AS base
WORKDIR /app
COPY package.json package-lock.json ./

# Needs only the compiler, at its locked version. CI checks the types, so here `tsc` is one that just emits.
FROM base AS build
RUN version=$(node -p 'require("./package-lock.json").packages["node_modules/typescript"].version') \
 && npm install --prefix compiler --ignore-scripts --no-audit --no-fund "typescript@$version" \
 && mkdir -p node_modules/.bin \
 && printf '#!/bin/sh\nexec compiler/node_modules/.bin/tsc --noCheck --noResolve --types null "$@"\n' > node_modules/.bin/tsc \
 && chmod +x node_modules/.bin/tsc
COPY tsconfig.json ./
COPY src src
COPY scripts/copy-static.js scripts/
RUN npm run build && chmod +x dist/cli/main.js && mkdir data

FROM base AS dependencies
# `include` adds the local chains and the embedded Postgres, which only `tollkeeper dev` needs here, and libsodium.
ARG OPTIONAL=omit
RUN npm ci --omit=dev "--$OPTIONAL=optional" --ignore-scripts --no-audit --no-fund

FROM base
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build --chown=1000:1000 /app/data data
COPY chains chains
COPY migrations migrations
RUN mkdir bin && ln -s ../dist/cli/main.js bin/tollkeeper
ENV NODE_ENV=production PATH=/app/bin:$PATH HOST=0.0.0.0 PORT=4022 DATA_DIR=/app/data
# The base image's `node` user, by number, so that an orchestrator can tell that it is not root.
USER 1000:1000
EXPOSE 4022
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD node -e "fetch('http://127.0.0.1:$PORT/health').then(({ ok }) => process.exit(ok ? 0 : 1))"
ENTRYPOINT ["tollkeeper"]
CMD ["serve"]

FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . ./
RUN npm run build

FROM node:24-slim AS dependencies
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --omit=dev --ignore-scripts

# The files belong to root and the gateway writes none, so the root can be mounted read-only.
FROM node:24-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
# A number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 9201
# With no shell and no npm in between, signals reach the gateway.
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
CMD ["serve", "--config.file=/etc/promweave/promweave.yml", "--web.listen-address=:9201"]

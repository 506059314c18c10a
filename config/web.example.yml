# For --web.config.file, in Prometheus's format. Make the two certificate files, then remove the
# comment signs. As it stands, it only adds a header.

# tls_server_config:
#   cert_file: tls/tls.crt
#   key_file: tls/tls.key

# basic_auth_users:
#   # The hash that `htpasswd -nBC 10 grafana` prints after the colon.
#   grafana: ${GRAFANA_PASSWORD_HASH}

http_server_config:
  headers:
    X-Frame-Options: deny

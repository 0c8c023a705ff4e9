#!/bin/sh
# Makes a private authority and one certificate, good for a year, in a new folder (default: tls).
# Whoever can read its key can run any code on the cluster. The authority's own key is thrown away.
set -eu
folder=${1:-tls}
mkdir -m 700 "$folder"
cd "$folder"

new_key() {
  openssl req -x509 -days 365 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -config /dev/null \
    -addext subjectKeyIdentifier=hash "$@" 2>/dev/null || {
    echo "certificates.sh: openssl failed; version 3 or later is needed." >&2
    exit 1
  }
}
new_key -subj "/CN=sylvacast authority" -keyout ca.key -out ca.crt \
  -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign
new_key -subj "/CN=sylvacast" -keyout tls.key -out tls.crt -CA ca.crt -CAkey ca.key \
  -addext authorityKeyIdentifier=keyid -addext extendedKeyUsage=serverAuth,clientAuth
rm ca.key

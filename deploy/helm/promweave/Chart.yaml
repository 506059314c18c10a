apiVersion: v2
name: promweave
description: One Prometheus remote_read target in front of many HA pairs
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.27.0-0'

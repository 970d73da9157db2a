apiVersion: v2
name: basketwatch
description: Live static-arbitrage bounds for basket options, with the trade that proves each breach
type: application
version: 0.1.0
appVersion: "0.1.0"

# The Foreshock agent's settings. After a change: systemctl reload foreshock-agent
# Every setting is described in docs/agent.md, and the payload formats in docs/inputs.md.

agent_id: edge1
state_dir: /var/lib/foreshock

broker:
  host: 127.0.0.1
  port: 1883
  # username: foreshock
  # password_file: $CREDENTIALS_DIRECTORY/broker-password

assets:
  - name: pm1
    bundle: bundles/pm1 # relative paths start at this file
    inputs:
      - topic: plant/pm1/sensors

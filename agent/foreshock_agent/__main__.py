from foreshock_agent.cli import main

main()

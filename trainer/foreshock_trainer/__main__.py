from foreshock_trainer.cli import main

main()

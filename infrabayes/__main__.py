from infrabayes.cli import main

main()

from rheodg.cli import main

main()

from epitide.cli import main

main()

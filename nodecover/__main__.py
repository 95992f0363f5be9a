from nodecover.cli import main

main()

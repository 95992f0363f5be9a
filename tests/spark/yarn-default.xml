<!-- Hides YARN's defaults, which Spark would compress and send along with every read and write. -->
<configuration/>
